package testkit

import "testing"

// Each walk stands for a process.
func TestProcessesAreGivenDifferentPorts(t *testing.T) {
	var walks [2]portWalk
	given := map[string]bool{}
	for i := range 6 * blockSize {
		address := walks[i%len(walks)].freeAddress()
		Equal(t, address+" was given before", given[address], false)
		given[address] = true
	}
	for i := range walks {
		for _, claim := range walks[i].claims {
			Check(t, claim.Close())
		}
	}
}
