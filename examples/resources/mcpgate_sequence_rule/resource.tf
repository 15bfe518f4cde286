resource "mcpgate_sequence_rule" "no_leak" {
  host  = "acme"
  name  = "no-leak"
  after = ["vault/read_*"]
  then  = ["*/send_*"]
}

# A web page may hold instructions, so a person checks what follows one.
resource "mcpgate_sequence_rule" "after_the_web" {
  host         = "acme"
  name         = "after-the-web"
  after        = ["web/*"]
  then_effects = ["write", "destructive", "admin"]
  action       = "require_approval"
  window       = "30m"
  scope        = "agent"
}
