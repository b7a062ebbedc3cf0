package delivery

// workers is a pool of goroutines that last as long as there is work. A burst thus does not
// grow a new stack for each request, and an idle queue has no workers.
type workers struct {
	run func(*job)
	// buffer is the capacity of the channels, which are nil while there are no workers.
	buffer int
	jobs   chan *job
	// results receives each job when it has run. Whoever takes one must decrement busy.
	results     chan *job
	alive, busy int
}

// start gives a job to a worker. There is always one for it, however many are busy.
func (w *workers) start(j *job) {
	if w.jobs == nil {
		w.jobs = make(chan *job, w.buffer)
		w.results = make(chan *job, w.buffer)
	}
	w.busy++
	if w.busy > w.alive {
		w.alive++
		go func(jobs <-chan *job, results chan<- *job) {
			for j := range jobs {
				w.run(j)
				results <- j
			}
		}(w.jobs, w.results)
	}
	w.jobs <- j
}

// stop ends the goroutines, none of which may be busy. The next start makes new ones.
func (w *workers) stop() {
	if w.jobs != nil {
		close(w.jobs)
		w.jobs = nil
		w.results = nil
		w.alive = 0
	}
}
