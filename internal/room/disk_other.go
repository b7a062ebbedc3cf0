//go:build !linux && !darwin

package room

import "errors"

func statDisk(string) (Disk, error) { return Disk{}, errors.ErrUnsupported }
