version: v2
lint:
  use:
    - STANDARD
    - COMMENT_MESSAGE
    - COMMENT_ENUM
    - COMMENT_RPC
    - COMMENT_SERVICE
  except:
    # On this stream the server asks and the client answers, so "request" and "response" would mislead.
    - RPC_REQUEST_STANDARD_NAME
    - RPC_RESPONSE_STANDARD_NAME
    # A heartbeat is the same message both ways.
    - RPC_REQUEST_RESPONSE_UNIQUE
breaking:
  use:
    - FILE
