def consolidate(search, aim, found):
    return found
