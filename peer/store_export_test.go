package peer

// MemoryStore returns the parts of a store that a peer makes for itself.
func MemoryStore() Store { return Store{}.withDefaults() }
