// Package input marks the errors that are caused by bad input, and words them so that the user can fix it.
package input

import (
	"errors"
	"fmt"
)

type badInput struct{ error }

func (b badInput) Unwrap() error { return b.error }

// Errorf is like fmt.Errorf, and marks the error as bad input.
func Errorf(format string, args ...any) error {
	return badInput{fmt.Errorf(format, args...)}
}

// IsBad reports whether err was caused by the user's input, and not by the machine or by Volur.
func IsBad(err error) bool {
	return errors.As(err, new(badInput))
}
