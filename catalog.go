package waypost

import "context"

// Catalog asks every node what it advertises, and returns each service's name
// with the schemes that find it. Services with a range or a failing health check
// are left out. Complete is false if some nodes did not answer.
func (n *Node) Catalog(ctx context.Context) (schemes map[string][]string, complete bool, err error) {
	catalog, err := call(ctx, n, n.stack.Catalog)
	return catalog.Schemes, catalog.Complete, err
}
