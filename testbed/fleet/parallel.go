package fleet

import "sync"

// Each calls do for all items in parallel, and returns the errors in the order of the items.
func Each[T any](items []T, do func(index int, item T) error) []error {
	errs := make([]error, len(items))
	var group sync.WaitGroup
	for i, item := range items {
		group.Go(func() { errs[i] = do(i, item) })
	}
	group.Wait()
	return errs
}
