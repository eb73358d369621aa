import lightning
import pytest
import torch
from helpers import riemann

import wepinn
from wepinn.training.arithmetic import full_precision


def switches():
    return torch.get_float32_matmul_precision(), torch.backends.cudnn.allow_tf32


def test_training_has_no_tf32_and_leaves_the_users_choice_as_it_was():
    seen = []

    class Witness(lightning.Callback):
        def on_before_backward(self, *_):
            seen.append(switches())

    problem = riemann(wepinn.Burgers(), 1, 0, t_end=0.4)
    model = wepinn.build(problem, recipe="smoke", steps=2)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    with full_precision():  # only to undo the next line
        torch.set_float32_matmul_precision("high")
        torch.backends.cudnn.allow_tf32 = True
        lightning.Trainer(callbacks=[Witness()], **quiet).fit(model)
        assert (set(seen), switches()) == ({("highest", False)}, ("high", True))


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="new in torch 2.9")
def test_torchs_newer_switches_are_overruled_and_restored_too():
    matmul = torch.backends.cuda.matmul
    with full_precision():
        matmul.fp32_precision = "tf32"
        with full_precision():
            assert (matmul.fp32_precision, matmul.allow_tf32) == ("ieee", False)
        assert matmul.fp32_precision == "tf32"
