def cheap_warnings(s): return []
