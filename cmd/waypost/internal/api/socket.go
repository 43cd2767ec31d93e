package api

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/waypost/waypost/internal/errkind"
)

const (
	socketName = "control.sock"
	// maxSocketPath is the longest socket path that every supported system allows.
	maxSocketPath = 100
	maxHeader     = 64 << 10
)

// Socket serves a handler on the Unix socket of a data folder.
type Socket struct {
	path   string
	server *http.Server
	served chan struct{}
}

// CheckFree fails if a node answers on the socket of a data folder.
func CheckFree(dataDir string) error {
	if conn, err := dial(context.Background(), dataDir); err == nil {
		_ = conn.Close()
		return errkind.Unavailable("%s is in use by another running node: stop that one, or name another folder with --data", dataDir)
	}
	return nil
}

// Serve starts serving in the background. It replaces a socket that a crash
// left behind, but not one that answers.
func Serve(dataDir string, handler http.Handler) (*Socket, error) {
	if err := CheckFree(dataDir); err != nil {
		return nil, err
	}
	s := &Socket{
		path:   filepath.Join(dataDir, socketName),
		server: &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, MaxHeaderBytes: maxHeader},
		served: make(chan struct{}),
	}
	_ = os.Remove(s.path) // if this fails, so does listening, with the reason
	var listener *net.UnixListener
	err := viaShortPath(dataDir, func(path string) (err error) {
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"}); err != nil {
			return err
		}
		listener.SetUnlinkOnClose(false) // the short path is no longer valid by then
		if err = os.Chmod(path, 0o600); err != nil {
			_ = listener.Close()
		}
		return err
	})
	if err != nil {
		return nil, errkind.Unavailable("cannot open the control socket %s: %v", s.path, err)
	}
	go func() {
		defer close(s.served)
		_ = s.server.Serve(listener) // it ends only when it is closed
	}()
	return s, nil
}

// Close removes the socket and ends the requests in progress.
func (s *Socket) Close() error {
	_ = os.Remove(s.path) // the next Serve replaces it anyway
	err := s.server.Close()
	<-s.served
	return err
}

func dial(ctx context.Context, dataDir string) (conn net.Conn, err error) {
	err = viaShortPath(dataDir, func(path string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, errkind.Unavailable("this user may not control the node in %s: run the command as the user that owns that folder", dataDir)
	case err != nil:
		return nil, errkind.Unavailable("no node is running in %s: start one with `waypost run`, or name a running node's folder with --data", dataDir)
	}
	return conn, nil
}

// viaShortPath calls use with a path to the folder's socket that fits in a
// socket address, and is valid until use returns.
func viaShortPath(dir string, use func(path string) error) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if path := filepath.Join(dir, socketName); len(path) <= maxSocketPath {
		return use(path)
	}
	if runtime.GOOS == "linux" {
		folder, err := os.Open(dir)
		if err != nil {
			return err
		}
		defer func() { _ = folder.Close() }()
		return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketName))
	}
	temp, err := os.MkdirTemp("", "wp")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(temp) }()
	link := filepath.Join(temp, "d")
	if err := os.Symlink(dir, link); err != nil {
		return err
	}
	return use(filepath.Join(link, socketName))
}
