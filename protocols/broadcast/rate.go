package broadcast

import "time"

// Rate lets a sender have Burst letters at once, and then one each Gap.
type Rate struct {
	Burst int
	Gap   time.Duration
}

// TokenBucket is one sender's token bucket, kept as the time at which it will be
// full. The zero TokenBucket is full. Unlike a rate.Limiter it needs no floating
// point, so a simulated wait is the same on every CPU.
type TokenBucket struct{ full time.Time }

// Allowance is the former name of [TokenBucket].
//
// Deprecated: Use [TokenBucket].
type Allowance = TokenBucket

// Wait returns how long it is until a token can be taken.
func (b *TokenBucket) Wait(now time.Time, r Rate) time.Duration {
	if !b.full.After(now) {
		return 0
	}
	return max(b.full.Sub(now)-time.Duration(r.Burst-1)*r.Gap, 0)
}

// Take spends a token, and goes into debt if there is none.
func (b *TokenBucket) Take(now time.Time, r Rate) {
	if b.full.Before(now) {
		b.full = now
	}
	b.full = b.full.Add(r.Gap)
}
