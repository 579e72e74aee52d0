root: chapters/start/index
