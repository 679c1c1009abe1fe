"""Medium access: who sends?"""
