import pytest
import torch

from wepinn.marching.optimizers import BatchedSOAP


@pytest.mark.parametrize("fault", ["raises in single", "NaN in single", "always raises"])
def test_soap_survives_a_failing_eigensolver(monkeypatch, fault):
    eigh = torch.linalg.eigh

    def faulty(matrices):
        if matrices.dtype == torch.float64 and fault != "always raises":
            return eigh(matrices)
        if "raises" in fault:
            raise torch.linalg.LinAlgError("The algorithm failed to converge")
        result = eigh(matrices)
        result.eigenvectors.fill_(torch.nan)
        return result

    monkeypatch.setattr(torch.linalg, "eigh", faulty)
    targets = [torch.randn(3, 5), torch.randn(2, 3)]
    matrices = [torch.zeros_like(target, requires_grad=True) for target in targets]
    optimizer = BatchedSOAP(matrices, lr=0.05, betas=(0.9, 0.99))
    for step in range(200):
        optimizer.zero_grad()
        sum((m - t).square().sum() for m, t in zip(matrices, targets, strict=True)).backward()
        optimizer.step()
        if step == 0 and fault != "always raises":
            state = optimizer.state[matrices[0]]
            turned = state["bases"].mT @ state["factors"] @ state["bases"]
            diagonal = turned.diagonal(dim1=-2, dim2=-1).diag_embed()
            torch.testing.assert_close(turned, diagonal, atol=1e-5, rtol=0)
    torch.testing.assert_close(matrices, targets, atol=0.05, rtol=0)
