package broadcast

import "time"

// Rate lets a sender have Burst letters at once, and then one each Gap.
type Rate struct {
	Burst int
	Gap   time.Duration
}

// Allowance is one sender's token bucket, kept as the time at which it will be
// full. The zero Allowance is full. Unlike a rate.Limiter it needs no floating
// point, so a simulated wait is the same on every CPU.
type Allowance struct{ full time.Time }

// Wait returns how long it is until a token can be taken.
func (a *Allowance) Wait(now time.Time, r Rate) time.Duration {
	if !a.full.After(now) {
		return 0
	}
	return max(a.full.Sub(now)-time.Duration(r.Burst-1)*r.Gap, 0)
}

// Take spends a token, which may be one that is yet to come.
func (a *Allowance) Take(now time.Time, r Rate) {
	if a.full.Before(now) {
		a.full = now
	}
	a.full = a.full.Add(r.Gap)
}
