package web

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/waypost/waypost/internal/store"
)

const (
	tokenName = "http.token"
	minToken  = 16
	maxToken  = 1024
)

// NewToken returns a token with at least 128 random bits.
func NewToken() string { return rand.Text() }

// LoadToken returns the token of a data folder and its file, which it makes if it is missing.
func LoadToken(dataDir string) (token, path string, err error) {
	path = filepath.Join(dataDir, tokenName)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		token = NewToken()
		return token, path, store.WriteFile(path, []byte(token+"\n"))
	}
	if err != nil {
		return "", path, err
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, 2*maxToken))
	if err != nil {
		return "", path, err
	}
	token = strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff"))
	if len(token) < minToken || len(token) > maxToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", path, fmt.Errorf("%s must hold one word of %d to %d ASCII characters: remove it, and the node makes a new one", path, minToken, maxToken)
	}
	return token, path, nil
}
