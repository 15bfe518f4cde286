variable "pdp_token" {
  type      = string
  sensitive = true
  ephemeral = true
}

resource "mcpgate_guard" "pdp" {
  host        = "acme"
  name        = "pdp"
  tier        = "spot"
  url         = "https://pdp.example.com/access/v1/evaluation"
  timeout     = "500ms"
  fail_closed = true

  headers_wo         = { Authorization = "Bearer ${var.pdp_token}" }
  headers_wo_version = 1
}
