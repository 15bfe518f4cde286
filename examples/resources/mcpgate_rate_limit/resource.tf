# Each person's agents together get 100 writes an hour on each server.
resource "mcpgate_rate_limit" "writes" {
  host    = "acme"
  name    = "writes"
  effects = ["write", "destructive"]
  calls   = 100
  window  = "1h"
  per     = ["human", "server"]
}
