class Uncertainty:
    per_pixel=None
    def __init__(self,*a): pass
    def rmse(self): return None
