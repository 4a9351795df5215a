"""Series, metrics, fault stories and expectations."""
