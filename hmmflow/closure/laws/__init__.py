"""The stress laws that a flow is given."""
