"""The options of a process that runs a network."""

import click

device_option = click.option(
    "--device", metavar="DEVICE", help="Where torch runs a --model, such as cuda:0.  [default: cpu]"
)
stored_model_option = click.option(
    "--model", metavar="MODULE:NAME", help="For a network, the function that it was trained with."
)
