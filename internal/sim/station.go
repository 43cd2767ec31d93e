package sim

import "time"

// Station is a server in the script of a run. It serves one job at a time, each
// for the same service time, and the rest wait in order of arrival.
type Station struct {
	network *Network
	service time.Duration
	queue   []*job // may hold jobs that have left
	waiting int
	busy    bool
}

type job struct {
	done    func()
	waiting bool
}

// NewStation returns an idle station.
func (n *Network) NewStation(service time.Duration) *Station {
	return &Station{network: n, service: service}
}

// Waiting counts the jobs in the queue, without the one in service.
func (s *Station) Waiting() int { return s.waiting }

// Enter adds a job, and calls done once it has been served. Leave takes the job
// out of the queue, and reports false if its service has begun.
func (s *Station) Enter(done func()) (leave func() bool) {
	j := &job{done: done, waiting: true}
	s.queue, s.waiting = append(s.queue, j), s.waiting+1
	s.serve()
	return func() bool { return s.take(j) }
}

func (s *Station) take(j *job) bool {
	if !j.waiting {
		return false
	}
	j.waiting = false
	s.waiting--
	return true
}

func (s *Station) serve() {
	for !s.busy && len(s.queue) > 0 {
		j := s.queue[0]
		s.queue = s.queue[1:]
		if s.busy = s.take(j); s.busy {
			s.network.After(s.service, func() {
				s.busy = false
				s.serve()
				j.done()
			})
		}
	}
}
