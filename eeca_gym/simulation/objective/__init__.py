"""The objective: what is a slot worth to each user, and how do an episode's totals become one number?"""
