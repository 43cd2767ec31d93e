package discovery

import (
	"fmt"
	"slices"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Services is a node's way to offer services and to find them.
type Services struct {
	Survey *Survey
	// Directory is shared by the schemes, so that its limits hold for the node.
	Directory *Directory

	env     *wire.Env
	store   store.Store // nil if offers end with the process
	schemes map[string]Scheme
	names   []string // of the schemes, without their variants

	leases  map[string]*lease // by service
	serial  uint64
	busy    map[string]bool // services that a task is changing
	freed   wire.Signal
	stopped bool
}

// New returns a node's services, with no scheme yet. The store may be nil.
func New(env *wire.Env, o overlays.Overlay, st store.Store) *Services {
	s := &Services{
		Survey: &Survey{env: env, overlay: o}, Directory: NewDirectory(env),
		env: env, store: st, schemes: map[string]Scheme{}, leases: map[string]*lease{}, busy: map[string]bool{},
	}
	probe.Handle(env, s.serveProbe)
	return s
}

// Register adds a scheme. A name with a colon, as in "cpass:3", is a variant.
func (s *Services) Register(name string, scheme Scheme) {
	s.schemes[name] = scheme
	if !strings.Contains(name, ":") {
		s.names = append(s.names, name)
	}
}

// Schemes returns the names of the schemes that this node runs.
func (s *Services) Schemes() []string { return slices.Clone(s.names) }

// Start is called once the node has joined. It begins to learn the node's
// coordinate, and advertises again what the store holds. Offers with a health
// check wait for [Services.SetHealthy].
func (s *Services) Start(t *wire.Task) error {
	s.Survey.tick()
	offers, err := s.load(t)
	for _, o := range offers {
		if s.leases[o.Service] == nil && s.schemes[o.Scheme] != nil {
			l := &lease{offer: o, healthy: o.Check == ""}
			s.leases[o.Service] = l
			s.renewAfter(l, 0)
		}
	}
	return err
}

// Find lists the providers of a service, nearest first.
func (s *Services) Find(t *wire.Task, q Query) (Answer, error) {
	q, err := q.Normalize()
	if err != nil {
		return Answer{}, err
	}
	scheme, err := s.scheme(q.Scheme, q.Range)
	if err != nil {
		return Answer{}, err
	}
	q.Origin = s.Survey.Here()
	answer, err := scheme.Find(t, q)
	if err != nil {
		return answer, fmt.Errorf("could not tell who provides %s: %w", q.Service, err)
	}
	return answer, nil
}

func (s *Services) scheme(name string, hops int) (Scheme, error) {
	scheme := s.schemes[name]
	if scheme == nil {
		return nil, errkind.Invalid("this network cannot run the scheme %q: use %s", name, strings.Join(s.names, ", "))
	}
	if _, ranged := scheme.(Ranged); hops != 0 && !ranged {
		return nil, errkind.Invalid("the scheme %s has no ranges: leave the range out, or use the scheme tree", name)
	}
	return scheme, nil
}

func (s *Services) serveProbe(req wire.Request[*Probe, *ProbeReply]) {
	reply, now := s.Survey.reply(), s.env.Now()
	if l := s.leases[req.Body.Service]; l != nil && l.live() && l.ad.Scheme == req.Body.Scheme {
		reply.Offered = true
		if l.ad.Provider.Epoch != req.Body.Epoch || l.ad.Serial != req.Body.Serial {
			reply.Newer = l.ad.Listing(now)
		}
	}
	req.Reply(reply)
}
