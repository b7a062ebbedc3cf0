package testbed

import (
	"os/exec"
	"strconv"
)

// Mosquitto starts an MQTT broker that needs no login, and returns its port. Without a
// configuration file it listens only on loopback.
func Mosquitto(t TB) (port int) {
	t.Helper()
	program, user := Tool(t, "mosquitto"), unprivileged(t)
	return serve(t, func(port int) *exec.Cmd { return user.command(program, "-p", strconv.Itoa(port)) })
}
