package scratch

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const folderPattern = "relsync-scratch-*"

// claimFolder first removes what killed processes have left, which is whatever nobody has locked.
func (db *DB) claimFolder() (err error) {
	left, _ := filepath.Glob(filepath.Join(os.TempDir(), folderPattern))
	for _, folder := range left {
		if lock, err := lockFolder(folder); err == nil {
			// A young one may be about to be locked by its maker.
			if info, err := lock.Stat(); err == nil && time.Since(info.ModTime()) > 10*time.Second {
				_ = os.RemoveAll(folder)
			}
			_ = lock.Close()
		}
	}
	if db.folder, err = os.MkdirTemp("", folderPattern); err != nil {
		return err
	}
	for range 100 {
		if db.lock, err = lockFolder(db.folder); !errors.Is(err, syscall.EWOULDBLOCK) {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return err
}

func lockFolder(path string) (*os.File, error) {
	folder, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	return folder, nil
}
