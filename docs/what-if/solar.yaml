scale: {solar: 2}
