import os
PP={}
def P(n,d): return PP[n] if n in PP else type(d)(os.environ.get(n,d))
