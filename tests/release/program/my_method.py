import wepinn


class Bounded(wepinn.WEPINN):
    def loss_terms(self, batch):
        state = batch.evaluate(self.network).interior.mean()
        excess = (state.abs() - 0.5).relu().square().sum(0)
        return {**super().loss_terms(batch), "bounds": batch.mean(excess)}

    def loss_weights(self, progress):
        return {**super().loss_weights(progress), "bounds": 0.1}


class Weighted(Bounded):
    def __init__(self, setup, weight):
        super().__init__(setup)
        self.weight = weight

    def loss_weights(self, progress):
        return {**super().loss_weights(progress), "bounds": 0.1, "weak": self.weight}
