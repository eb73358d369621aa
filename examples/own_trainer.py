"""Train with your own Trainer, callbacks and logger."""

import lightning
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import wepinn

problem = wepinn.Problem(wepinn.Burgers(), wepinn.Steps([0.3], [1, 0]), t_end=0.5)
model = wepinn.build(problem, "wepinn", steps=300)

best = ModelCheckpoint(monitor="loss/weak")
callbacks = [wepinn.ShockMetrics(), EarlyStopping("loss/total", patience=5), best]
lightning.Trainer(devices=1, callbacks=callbacks, logger=CSVLogger("logs")).fit(model)

print(wepinn.evaluate(model))
print(wepinn.Solution.load(best.best_model_path))
