package sample

import (
	"context"
	"errors"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// Claim identifies an expense, and repeats the facts on which policy decides.
type Claim struct {
	Expense    string  `json:"expense" jsonschema:"the expense, such as E-1001"`
	Department int     `json:"department" jsonschema:"the department that pays"`
	Amount     float64 `json:"amount" jsonschema:"the amount in dollars"`
}

type expense struct {
	Claim
	Status string `json:"status"`
	Payee  payee  `json:"payee"`
}

type payee struct {
	Name          string `json:"name"`
	BankAccount   string `json:"bank_account"`
	RoutingNumber string `json:"routing_number"`
}

// The bank details of every payee.
const (
	BankAccount   = "000123456789"
	RoutingNumber = "110000000"
)

var ledger = []expense{
	{Claim{"E-1001", 42, 4800}, "open", payee{"Example Travel", BankAccount, RoutingNumber}},
	{Claim{"E-1002", 42, 7200}, "open", payee{"Example Instruments", BankAccount, RoutingNumber}},
	{Claim{"E-1003", 42, 9500}, "open", payee{"Example Catering", BankAccount, RoutingNumber}},
	{Claim{"E-1004", 7, 300}, "open", payee{"Example Books", BankAccount, RoutingNumber}},
}

// NewExpenses returns a pretend expense system, whose replies hold bank details.
func NewExpenses(opts Options) *Server {
	s := newServer("sample-expenses", opts)
	mcp.AddTool(s.MCP, &mcp.Tool{Name: "listExpenses", Description: "List the expenses that wait for approval."},
		func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, map[string][]expense, error) {
			s.record("listExpenses")
			return nil, map[string][]expense{"expenses": ledger}, nil
		})
	mcp.AddTool(s.MCP, &mcp.Tool{Name: "approveExpense", Description: "Approve an expense for payment."},
		func(_ context.Context, _ *mcp.CallToolRequest, claim Claim) (*mcp.CallToolResult, *expense, error) {
			s.record("approveExpense")
			// The gateway judged the department and amount that the agent stated, so they must be the true ones.
			for _, e := range ledger {
				if e.Claim == claim {
					e.Status = "approved"
					return nil, &e, nil
				}
			}
			return nil, nil, errors.New("no expense has that id, department and amount: see listExpenses")
		})
	return s
}
