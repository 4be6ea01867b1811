from ryu_sol.paths.policies import connected, permitted, routable, why_unroutable

__all__ = ["connected", "permitted", "routable", "why_unroutable"]
