package node

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/stack"
)

func TestEveryNetworkParameterIsRemembered(t *testing.T) {
	params := &stack.Params{Overlay: "can", Replicas: 2, Base: 4, Dims: 3, ProximityIds: "prefix"}
	fields := params.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		if !params.ProtoReflect().Has(fields.Get(i)) {
			t.Errorf("%s is new: set it here, and add it to datadir.Network", fields.Get(i).Name())
		}
	}
	if got := paramsOf(networkOf(params)); !proto.Equal(got, params) {
		t.Errorf("%v came back as %v", params, got)
	}
}
