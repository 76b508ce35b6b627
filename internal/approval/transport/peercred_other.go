//go:build !linux && !darwin && !freebsd

package transport

import "errors"

const hasPeerCredentials = false

func socketUID(int) (int, error) {
	return 0, errors.ErrUnsupported
}
