package background

// OnOwnStack is Recover on another goroutine, which it waits for. A goroutine that waits
// all day can so do its work without growing its own stack, which would stay large.
func OnOwnStack(work func() error) error {
	done := make(chan error, 1)
	go func() { done <- Recover(work) }()
	return <-done
}
