package stack

import (
	"cmp"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/overlays/proximity"
)

const (
	defaultReplicas = 3
	// MaxReplicas is bounded by how many heirs every overlay can name.
	MaxReplicas = 8
)

// Complete returns the parameters of a new network: p, which may be nil, with
// defaults for what it leaves out.
func (p *Params) Complete() (*Params, error) {
	full := &Params{}
	proto.Merge(full, p)
	full.Overlay = cmp.Or(full.Overlay, defaultOverlay)
	full.Replicas = cmp.Or(full.Replicas, defaultReplicas)
	if full.Replicas > MaxReplicas {
		return nil, errkind.Invalid("%d replicas are too many: use 1 to %d", full.Replicas, MaxReplicas)
	}
	kind, ok := kindNamed(full.Overlay)
	if !ok {
		return nil, errkind.Invalid("%q is not an overlay: use %s", full.Overlay, strings.Join(Overlays(), ", "))
	}
	if err := kind.complete(full); err != nil {
		return nil, err
	}
	if err := checkProximity(full); err != nil {
		return nil, err
	}
	return full, nil
}

// configFields names the setting behind each parameter, for error messages.
var configFields = map[protoreflect.Name]string{
	"overlay": "Config.Overlay", "replicas": "Config.Replicas", "base": "Config.Base", "dims": "Config.Dims",
	"proximity_ids": "Config.ProximityIDs",
}

// Agree checks every parameter that p sets against the network's.
func (p *Params) Agree(network *Params) error {
	have := network.ProtoReflect()
	fields := have.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		if !p.ProtoReflect().Has(field) || p.ProtoReflect().Get(field).Equal(have.Get(field)) {
			continue
		}
		name := strings.ReplaceAll(string(field.Name()), "_", "-")
		return errkind.Invalid("this node asks for %s %s, but the network has %s %s. Leave out %s to take the network's",
			name, spell(p.ProtoReflect(), field), name, spell(have, field), configFields[field.Name()])
	}
	return nil
}

func spell(m protoreflect.Message, field protoreflect.FieldDescriptor) string {
	if !m.Has(field) {
		return "none"
	}
	return m.Get(field).String()
}

func checkProximity(p *Params) error {
	if p.ProximityIds == "" {
		return nil
	}
	if err := proximity.Rule(p.ProximityIds).Check(); err != nil {
		return errkind.Invalid("%v", err)
	}
	return nil
}
