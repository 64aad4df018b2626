"""The options of a process that runs a network."""

from canita.cli.groups import Group

device_option = Group.MACHINES.option(
    "--device", metavar="DEVICE", help="Where torch runs a --model, such as cuda:0.  [default: cpu]"
)
stored_model_option = Group.MODEL.option(
    "--model", metavar="MODULE:NAME", help="For a network, the function that it was trained with."
)
