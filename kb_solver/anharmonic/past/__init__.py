"""P between the terms at earlier times: how it is kept, compressed, forgotten and first filled."""
