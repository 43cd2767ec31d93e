package mirror

import (
	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const MaxRequests = maxRequests

// Feed sends a version to the mirrors with no check, as a hostile home could.
func (s *Service) Feed(r signed.Record) { s.Written(storage.AtHome(r)) }

// Plant stores a version at its home's place on this node with no check.
func (s *Service) Plant(t *wire.Task, r signed.Record) error {
	_, err := s.gnls.Store().Merge(t, storage.AtHome(r))
	return err
}
