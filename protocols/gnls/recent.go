package gnls

// recentSize is how many entries a recent keeps at least, and half of the most.
const recentSize = 8192

// recent is a bounded map that forgets its older half when it is full. The zero
// value is empty and takes no room, which matters with 10,000 simulated nodes.
type recent[K comparable, V any] struct{ young, old map[K]V }

func (r *recent[K, V]) get(key K) (V, bool) {
	if v, ok := r.young[key]; ok {
		return v, true
	}
	v, ok := r.old[key]
	return v, ok
}

func (r *recent[K, V]) put(key K, v V) {
	if len(r.young) >= recentSize {
		r.age()
	}
	if r.young == nil {
		r.young = map[K]V{}
	}
	r.young[key] = v
}

// age forgets the older half before its time.
func (r *recent[K, V]) age() { r.young, r.old = nil, r.young }
