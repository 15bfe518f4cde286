// Package faults runs the real daemon under load while it, its Redis or its disk fails.
package faults
