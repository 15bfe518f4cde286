# Alice chooses her own password, through the link that this prints:
#
#   mcpgate user invite --host acme --human alice@example.com
resource "mcpgate_user" "alice" {
  host  = "acme"
  email = "alice@example.com"
}

variable "bob_password" {
  type      = string
  sensitive = true
  ephemeral = true
}

resource "mcpgate_user" "bob" {
  host  = "acme"
  email = "bob@example.com"

  password_wo         = var.bob_password
  password_wo_version = 1 # raise it when the password changes
}
