package rangetree

// Knows reports whether the node holds an advertisement, hint or copy of a service.
func (tr *Tree) Knows(service string) bool { return tr.entries[service] != nil }
