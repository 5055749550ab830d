package scratch

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const folderPattern = "relsync-scratch-*"

// folder is the temporary folder of one DB. Its process holds a lock on it, which the system frees
// when the process ends. So a folder that nobody has locked was left by a process that was killed.
type folder struct {
	path string
	lock *os.File
}

func newFolder() (*folder, error) {
	path, err := os.MkdirTemp("", folderPattern)
	if err != nil {
		return nil, err
	}
	// Another process may hold the lock for a moment, to see whether the folder is abandoned.
	const tries = 100
	var lock *os.File
	for range tries {
		lock, err = tryLock(path)
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	if err != nil {
		return nil, err
	}
	return &folder{path: path, lock: lock}, nil
}

func (f *folder) remove() {
	_ = os.RemoveAll(f.path)
	_ = f.lock.Close()
}

// removeAbandonedFolders removes what killed processes have left, as far as it can.
func removeAbandonedFolders() {
	// A younger folder may be about to be locked by the process that made it.
	const minAge = 10 * time.Second
	paths, _ := filepath.Glob(filepath.Join(os.TempDir(), folderPattern))
	for _, path := range paths {
		lock, err := tryLock(path)
		if err != nil {
			continue
		}
		info, err := lock.Stat()
		if err == nil && time.Since(info.ModTime()) > minAge {
			_ = os.RemoveAll(path)
		}
		_ = lock.Close()
	}
}

// tryLock locks a folder until the returned file is closed. It does not wait for another holder.
func tryLock(path string) (*os.File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		closeErr := file.Close()
		return nil, errors.Join(err, closeErr)
	}
	return file, nil
}
