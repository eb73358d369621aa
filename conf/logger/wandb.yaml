kind: wandb # set by the option
project: wepinn # the W&B project, or TEAM/PROJECT
entity: null # the W&B user or team
mode: auto # online, offline or disabled; auto is online when logged in
tags: [] # one tag, or a list
