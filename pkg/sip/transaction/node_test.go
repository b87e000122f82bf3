package transaction

import "testing"

func TestAStackForgetsAClosedNode(t *testing.T) {
	stack := NewStack(Options{})
	defer stack.Close()
	closed, open := stack.NewNode(NodeConfig{}), stack.NewNode(NodeConfig{})
	closed.Close()
	if _, kept := stack.nodes[open]; !kept || len(stack.nodes) != 1 {
		t.Errorf("the stack has %d nodes, want only the open one", len(stack.nodes))
	}
}
