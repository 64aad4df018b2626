"""Fine-tune a pretrained ResNet-18 on Fashion-MNIST, with --model finetune:resnet.

It needs timm, which fetches the weights from the Hugging Face hub at each site. Of 11 million
parameters, only those of the last layer and of the last block's BatchNorms are trained, and only
they and those BatchNorms' statistics travel.
"""

import timm
from torch import Tensor, nn


class Images(nn.Module):
    """From rows of 784 grey pixels to colour images, scaled about as ImageNet's are."""

    def forward(self, rows: Tensor) -> Tensor:
        grey = nn.functional.interpolate(rows.reshape(-1, 1, 28, 28), 64, mode="bilinear")
        return ((grey - 0.45) / 0.225).expand(-1, 3, -1, -1)


def resnet() -> nn.Module:
    network = timm.create_model("hf_hub:timm/resnet18.a1_in1k", pretrained=True, num_classes=10)
    network.requires_grad_(False)
    for layer in network.children():
        layer.eval()  # A layer left in evaluation mode keeps its statistics.
    block = network.layer4[-1]
    for layer in (block.bn1, block.bn2, network.fc):
        layer.requires_grad_(True).train()
    return nn.Sequential(Images(), network)
