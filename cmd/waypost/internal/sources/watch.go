package sources

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"
)

const (
	// The path is polled because notifications follow a file and not its name,
	// and do not cross network mounts.
	pollEvery = 250 * time.Millisecond
	// retryAfter is the pause after a failure, and the longest that a file which keeps
	// changing is left unread.
	retryAfter = 2 * time.Second
	// A lease can expire while its file stays the same. The file is read again every
	// rereadEvery, which drops that lease's address from a record that has others.
	rereadEvery = time.Minute
)

// Watcher follows files.
type Watcher struct {
	Network Network
	// Publisher names the key that signs the network's writes.
	Publisher string
	// Updated is called after the first reading of a file, and after each that
	// changed the network or ended a failure.
	Updated func(f File, r Result, first bool)
	// Failed is called when a later reading fails in a new way. It is tried again.
	Failed func(err error)
}

// Watch stores the files' records and keeps them equal to the files until ctx
// ends. Only a failure of the first reading ends it sooner.
func (w Watcher) Watch(ctx context.Context, files []File) error {
	var followers []*follower
	for _, f := range files {
		follower, err := w.start(ctx, f, time.Now())
		if err != nil {
			return err
		}
		followers = append(followers, follower)
	}
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			for _, f := range followers {
				f.poll(ctx, time.Now())
			}
		}
	}
}

// follower decides when one file is read.
type follower struct {
	Watcher
	*mirror
	// seen is the file's state at the last poll, and read its state at the last reading.
	seen, read      fs.FileInfo
	readAt, renewAt time.Time
	failure         string
}

func (w Watcher) start(ctx context.Context, file File, now time.Time) (*follower, error) {
	f := &follower{Watcher: w, mirror: newMirror(file, w.Network, w.Publisher), readAt: now}
	f.seen, f.renewAt = f.stat(), now.Add(f.ttl/2)
	if f.read = f.seen; f.seen != nil && !f.seen.Mode().IsRegular() {
		return nil, file.unreadable(errors.New("only a regular file can be watched"))
	}
	result, err := f.update(ctx, func() bool { return unchanged(f.read, f.stat()) && now.Sub(f.read.ModTime()) >= pollEvery })
	if err == nil || result.Stored > 0 {
		w.Updated(file, result, true)
	}
	return f, err
}

// stat gives nil for a file that is not there. Reading it will say why.
func (f *follower) stat() fs.FileInfo {
	info, _ := os.Stat(f.file.Path)
	return info
}

func unchanged(a, b fs.FileInfo) bool {
	return a != nil && b != nil && os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

func (f *follower) poll(ctx context.Context, now time.Time) {
	before := f.seen
	f.seen = f.stat()
	still, waited := unchanged(before, f.seen), now.Sub(f.readAt)
	switch {
	case f.ttl > 0 && !now.Before(f.renewAt):
		f.forget()
		f.renewAt = now.Add(f.ttl / 2)
	case !unchanged(f.read, f.seen) && (still || !unchanged(f.read, before) && waited >= retryAfter):
	case f.failure == "" && still && len(f.absent) > 0:
	case (f.failure != "" || !f.adopted) && waited >= retryAfter:
	case waited >= rereadEvery:
	default:
		return
	}
	f.read, f.readAt = f.seen, now
	result, err := f.update(ctx, func() bool { return still && unchanged(f.read, f.stat()) })
	if result.Stored+result.Removed > 0 || err == nil && f.failure != "" {
		f.Updated(f.file, result, false)
	}
	if err == nil {
		f.failure = ""
	} else if ctx.Err() == nil && err.Error() != f.failure {
		f.failure = err.Error()
		f.Failed(err)
	}
}
