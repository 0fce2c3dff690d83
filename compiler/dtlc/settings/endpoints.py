import math
def logit(p): return math.log(p/(1-p))
