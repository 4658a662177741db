"""How good are the frames?"""
