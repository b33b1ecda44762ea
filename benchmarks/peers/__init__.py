"""What it takes to give a peer our problem, and to compare its answer with ours.

A module that imports a peer is itself imported only by the function that runs that peer.
"""
