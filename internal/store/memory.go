package store

import (
	"bytes"
	"sync"
	"sync/atomic"
)

// Memory is a [Store] that lasts as long as the process.
type Memory struct {
	writing sync.Mutex
	now     atomic.Pointer[snapshot]
}

// NewMemory returns an empty store.
func NewMemory() *Memory {
	m := new(Memory)
	m.now.Store(new(snapshot))
	return m
}

// Get implements [Reader].
func (m *Memory) Get(t Table, key []byte) ([]byte, error) { return m.now.Load().Get(t, key) }

// Scan implements [Reader].
func (m *Memory) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	return m.now.Load().Scan(t, from, to, visit)
}

// Update implements [Store].
func (m *Memory) Update(write func(Tx) error) error {
	m.writing.Lock()
	defer m.writing.Unlock()
	next := *m.now.Load()
	if err := write(&next); err != nil {
		return err
	}
	m.now.Store(&next)
	return nil
}

// Check implements [Store].
func (*Memory) Check() error { return nil }

// snapshot is all tables at one moment.
type snapshot [tables]*tree

func (s *snapshot) Get(t Table, key []byte) ([]byte, error) {
	if e := s[t].find(key); e != nil {
		return bytes.Clone(e.value), nil
	}
	return nil, nil
}

func (s *snapshot) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	s[t].walk(from, func(e *entry) bool { return before(e.key, to) && visit(e.key, e.value) })
	return nil
}

func (s *snapshot) Put(t Table, key, value []byte) error {
	if err := checkEntry(key, value); err != nil {
		return err
	}
	s[t] = s[t].with(newEntry(key, value))
	return nil
}

func (s *snapshot) Delete(t Table, key []byte) error {
	s[t] = s[t].without(key)
	return nil
}
