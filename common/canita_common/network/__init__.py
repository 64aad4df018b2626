"""What both ends know of a neural network. Nothing here imports torch.

A method's vector x is the change of the trainable tensors from their first weights, so it starts
at zero as a linear model's does. Buffers, such as BatchNorm's statistics, travel beside it and are
averaged. Frozen tensors never travel: sites compare their hashes.
"""
