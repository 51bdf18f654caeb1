"""The second pass: a large pretrained model hears each finished utterance again."""
