package main

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime is what this process has used, in user code and in the kernel.
func cpuTime() time.Duration {
	var u unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &u) // fails only on a bad argument
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

// traffic is the bytes that this process's open TCP connections have received,
// TLS and yamux framing included. Asking the kernel costs the systems nothing.
func traffic() (bytes int64, err error) {
	descriptors, err := os.ReadDir("/proc/self/fd")
	for _, d := range descriptors {
		fd, _ := strconv.Atoi(d.Name())
		if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			bytes += int64(info.Bytes_received)
		}
	}
	return bytes, err
}

// footprint is what a process holds.
type footprint struct {
	Resident, Heap          uint64
	Goroutines, Descriptors int
}

// measureFootprint reads the resident size first, since collecting may lower it.
func measureFootprint() (footprint, error) {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return footprint{}, err
	}
	var size, pages uint64
	if _, err := fmt.Sscan(string(statm), &size, &pages); err != nil {
		return footprint{}, fmt.Errorf("read /proc/self/statm: %w", err)
	}
	descriptors, err := os.ReadDir("/proc/self/fd")
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return footprint{pages * uint64(os.Getpagesize()), stats.HeapAlloc, runtime.NumGoroutine(), len(descriptors)}, err
}
